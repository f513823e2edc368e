format: 1
title: Spring under load
data: [lab/*.csv]
file_by_file: true
discovery: {conditions: [load], library: {degree: 2, laws: false}}

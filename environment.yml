# conda env create --file environment.yml, or micromamba create --file environment.yml
# The dependencies stand in pyproject.toml, and their versions in constraints.txt.
name: stochlag
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[cluster,test]

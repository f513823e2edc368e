channels:
- conda-forge
- nodefaults
dependencies:
- python>=3.11
- pip
- pip:
  - stochlag[cluster]==0.1.0

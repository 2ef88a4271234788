# conda env create -f environment.yml && conda activate cornerkit
name: cornerkit
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pyomo
  - idaes-pse
  - numpy
  - pandas
  - pytest
  - ipopt # the executable, for --solver pyomo:ipopt
  - make
  - pip
  - pip:
      - -e .[test]

# conda env create --file environment.yml && conda activate epiphase
# A test keeps this list in step with pyproject.toml, and `make test-conda` builds it.
name: epiphase
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - charset-normalizer>=3.3
  - contourpy>=1.2
  - cryptography>=42
  - dask-core>=2025.1
  - dask-jobqueue>=0.9
  - distributed>=2025.1
  - filelock>=3.30
  - h5netcdf>=1.3
  - h5py>=3.10
  - jinja2>=3.1
  - llvmlite>=0.44
  - matplotlib-base>=3.9
  - numba>=0.61
  - numcodecs>=0.15
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2
  - platformdirs>=4
  - psutil>=5.9
  - pydantic>=2.7
  - pyyaml>=6
  - rich>=13
  - salib>=1.5
  - scipy>=1.15
  - threadpoolctl>=3.5
  - xarray>=2025.7
  - zarr>=3.1.3
  - pip
  - pip:
      # conda-forge has no Snakemake.
      - snakemake>=9
      - --editable .

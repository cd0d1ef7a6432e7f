!stonesoup.plugins.msbirth.MultiSensorParticleInitiator
- prior_state: !stonesoup.types.state.GaussianState
  - state_vector: !stonesoup.types.array.StateVector
    - [0]
    - [0]
    - [0]
    - [0]
  - covar: !stonesoup.types.array.CovarianceMatrix
    - [1000000.0, 0.0, 0.0, 0.0]
    - [0.0, 225.0, 0.0, 0.0]
    - [0.0, 0.0, 1000000.0, 0.0]
    - [0.0, 0.0, 0.0, 225.0]
- prob_detect:
    a: 0.8
    b: 0.8
    c: 0.8
- clutter_spatial_density: 0.0001
- birth_rate: 2
- existence_threshold: 0.6
- min_sensors: 3
- sensors:
    a: !stonesoup.models.measurement.nonlinear.CartesianToBearingRange
    - ndim_state: 4
    - mapping: &id001
      - 0
      - 2
    - noise_covar: !stonesoup.types.array.CovarianceMatrix
      - [1e-05, 0.0]
      - [0.0, 25.0]
    - rotation_offset: !stonesoup.types.array.StateVector
      - [0.0]
      - [0.0]
      - [0.0]
    - translation_offset: !stonesoup.types.array.StateVector
      - [-1500]
      - [-1200]
    b: !stonesoup.models.measurement.nonlinear.CartesianToBearingRange
    - ndim_state: 4
    - mapping: *id001
    - noise_covar: !stonesoup.types.array.CovarianceMatrix
      - [1e-05, 0.0]
      - [0.0, 25.0]
    - rotation_offset: !stonesoup.types.array.StateVector
      - [0.0]
      - [0.0]
      - [0.0]
    - translation_offset: !stonesoup.types.array.StateVector
      - [1600]
      - [-1000]
    c: !stonesoup.models.measurement.nonlinear.CartesianToBearingRange
    - ndim_state: 4
    - mapping: *id001
    - noise_covar: !stonesoup.types.array.CovarianceMatrix
      - [1e-05, 0.0]
      - [0.0, 25.0]
    - rotation_offset: !stonesoup.types.array.StateVector
      - [0.0]
      - [0.0]
      - [0.0]
    - translation_offset: !stonesoup.types.array.StateVector
      - [0]
      - [1500]
- scan_window: !datetime.timedelta 2.0
- velocity_mapping:
  - 1
  - 3
- update_tracks: false
- birth_options:
    seed: 3
- number_particles: 200

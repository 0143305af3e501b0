# yaml-language-server: $schema=schema.json
# With nothing missing, Algorithm 2 behaves like DSBGS, which draws blocks by their norms.
# All take α = st/‖A‖²_F, where ‖A‖²_F is about mn = 2e5. Each curve reads 2e4 rows.
m: 1000
n: 200
figure: {x: rows}
panels:
  rhs: [consistent, inconsistent]
curves:
  - {label: Algorithm 2, ell: 2, alpha: 2.5e-3, iterations: 1e4}
  - {label: DSBGS, ell: 2, alpha: 2.5e-3, iterations: 1e4, sampling: norm}
  - {label: randomized Kaczmarz, ell: 1, alpha: 5e-3, iterations: 2e4, sampling: norm}

# yaml-language-server: $schema=schema.json
# Figure 3: the paper's schedule, with the constant steps of Figure 2 behind it.
m: 1000
n: 200
ell: 2
tau: n
p: 0.9
q: 0.9
iterations: 2e5
trials: 10
panels:
  - rhs: consistent
  - rhs: inconsistent
curves:
  - alpha: 1e-4
  - alpha: 10^-4.5
  - alpha: 1e-5
  - schedule:
      - {alpha: 1e-4, iterations: 3e4}
      - {alpha: 10^-4.5, iterations: 4e4}
      - {alpha: 1e-5, iterations: 1.3e5}

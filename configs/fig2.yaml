# yaml-language-server: $schema=schema.json
# Figure 2: a smaller step converges more slowly, to a lower horizon.
m: 1000
n: 200
ell: 2
tau: n
p: 0.9
q: 0.9
iterations: 8e5
trials: 10
panels:
  - rhs: consistent
  - rhs: inconsistent
curves:
  alpha: [1e-4, 10^-4.5, 1e-5]

# yaml-language-server: $schema=schema.json
# Figure 1: the horizon rises as less of the data is observed.
m: 1000
n: 200
ell: 2
tau: n
alpha: 1e-4
iterations: 2e5
trials: 10
panels:
  - rhs: consistent
  - rhs: inconsistent
curves:
  - {p: 1, q: 1}
  - {p: 0.9, q: 0.9}
  - {p: 0.8, q: 0.8}
  - {p: 0.7, q: 0.7}

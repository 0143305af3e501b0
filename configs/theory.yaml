# yaml-language-server: $schema=schema.json
# Simulation, exact expected error and Theorem 3's bound, on the problem of Figure 2.
m: 1000
n: 200
ell: 2
tau: n
p: 0.9
q: 0.9
iterations: 4e5
theory: true
bound: true
panels:
  - rhs: consistent
  - rhs: inconsistent
curves:
  alpha: [1e-4, 10^-4.5]

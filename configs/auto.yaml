# yaml-language-server: $schema=schema.json
# The automatic step size, with and without averaging, against the schedule of Figure 3.
m: 1000
n: 200
ell: 2
tau: n
p: 0.9
q: 0.9
iterations: 2e5
panels:
  - rhs: consistent
  - rhs: inconsistent
curves:
  - schedule:
      - {alpha: 1e-4, iterations: 3e4}
      - {alpha: 10^-4.5, iterations: 4e4}
      - {alpha: 1e-5, iterations: 1.3e5}
  - alpha: auto
  - {alpha: auto, average: true}

# yaml-language-server: $schema=schema.json
# The naive update settles at a biased point; Algorithm 2 does not.
m: 1000
n: 200
ell: 2
tau: n
p: 0.9
q: 0.7
alpha: 10^-4.5
iterations: 4e5
panels:
  - rhs: consistent
  - rhs: inconsistent
curves:
  method: [debiased, naive]

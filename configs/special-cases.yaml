# yaml-language-server: $schema=schema.json
# Cases (i) to (iv), each for 2e5 rows read. To compare them fairly: `pols plot --x rows`.
m: 200
n: 20
p: 0.9
q: 0.9
alpha: 1e-3
panels:
  - rhs: consistent
  - rhs: inconsistent
curves:
  - {label: (i) one entry, ell: 1, tau: 1, iterations: 2e5}
  - {label: (ii) one row, ell: 1, tau: n, iterations: 2e5}
  - {label: (iii) one column, ell: m, tau: 1, iterations: 1000}
  - {label: (iv) all of A, ell: m, tau: n, iterations: 1000}

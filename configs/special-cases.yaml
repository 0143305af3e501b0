# yaml-language-server: $schema=schema.json
# The paper's cases (i) to (iv), each for 2e5 rows read.
m: 200
n: 20
rhs: inconsistent
alpha: 1e-3
figure: {x: rows}
panels:
  - {label: (i) one entry, ell: 1, tau: 1, iterations: 2e5}
  - {label: (ii) one row, ell: 1, tau: n, iterations: 2e5}
  - {label: (iii) one column, ell: m, tau: 1, iterations: 1000}
  - {label: (iv) all of A, ell: m, tau: n, iterations: 1000}
curves:
  - {p: 0.99, q: 0.99}
  - {p: 0.9, q: 0.9}

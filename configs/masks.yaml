# yaml-language-server: $schema=schema.json
# A fresh mask at every step, as the proof assumes, against one fixed mask, as in a real file.
m: 1000
n: 200
ell: 2
tau: n
alpha: 1e-4
iterations: 2e5
panels:
  - mask: fresh
  - mask: fixed
curves:
  - {p: 0.9, q: 0.9}
  - {p: 0.8, q: 0.8}
  - {p: 0.7, q: 0.7}

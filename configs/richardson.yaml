# yaml-language-server: $schema=schema.json
# Genans and Scornet: extrapolating from more holes takes the squared bias from order 2 to order 4.
problem: problems.py:correlated
m: 5000
n: 10
alpha: 0.005
average: true
iterations: 2e6
trials: 4
figure: {x: 1-p, log_x: true}
curves:
  method: [naive, richardson.py:richardson, debiased]
  p: [0.95, 0.93, 0.9, 0.86, 0.8]

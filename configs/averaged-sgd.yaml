# yaml-language-server: $schema=schema.json
# Sportisse, Boyer, Dieuleveut and Josse: averaged from step 0, the debiased risk falls like 1/k.
problem: averaged_sgd.py:regression
m: 1e5
n: 10
sampling: shuffle
iterations: 1e5
alpha: 0.01
average: {after: 0}
metrics: [risk]
spacing: log
figure: {y: risk, log_x: true}
panels:
  - {label: p = 0.7, mask: fixed, p: 0.7}
  - {label: p from 0.6 to 0.9, mask: averaged_sgd.py:uneven, p: 0.75}
curves:
  - {label: "Algorithm 2, averaged"}
  - {label: "Algorithm 2, last iterate", average: false}
  - {label: "zero filling, averaged", method: naive}
  - {label: "a p for each column, averaged", method: averaged_sgd.py:by_column}

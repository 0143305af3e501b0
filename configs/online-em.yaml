# yaml-language-server: $schema=schema.json
# Online EM against averaged Algorithm 2, on the problem of averaged-sgd.yaml.
problem: averaged_sgd.py:regression
m: 1e5
n: 10
p: 0.7
mask: fixed
sampling: shuffle
iterations: 1e5
alpha: 0.01
metrics: [risk]
spacing: log
figure: {y: risk, log_x: true}
curves:
  - {label: "Algorithm 2, averaged", average: {after: 0}}
  - {label: online EM, method: online_em.py:online_em}

# yaml-language-server: $schema=schema.json
# The horizon is proportional to α, until the step turns unstable.
m: 200
n: 40
ell: 2
iterations: 4e5
theory: true
figure: {x: alpha, log_x: true}
curves:
  p: [0.9, 0.6]
  alpha: {from: 10^-4.5, to: 0.1, count: 15, scale: log}

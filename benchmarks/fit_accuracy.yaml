# The default fit against common practice, on real tables with holes cut into them.
trials: 33
points: 2
metrics: [risk]
figure: {y: risk}
panels:
  - {problem: real_tables.py:diabetes, m: 442, n: 11}
  - {problem: real_tables.py:wine, m: 178, n: 13}
  - {problem: real_tables.py:breast_cancer, m: 569, n: 30}
  - {problem: real_tables.py:anes96, m: 944, n: 11}
  - {problem: real_tables.py:fair, m: 6366, n: 9}
  - {problem: real_tables.py:randhie, m: 20190, n: 10}
  - {problem: real_tables.py:macrodata, m: 203, n: 14}
  - {problem: real_tables.py:longley, m: 16, n: 7}
  - {problem: real_tables.py:stackloss, m: 21, n: 4}
curves:
  - mask: real_tables.py:by_chance
    p: [0.9, 0.7]
    estimator: &all [auto, em, real_tables.py:imputer_on_A, real_tables.py:imputer_on_both]
  - mask: [real_tables.py:all_by_the_target, real_tables.py:one_by_the_target]
    estimator: *all

"""What a method's inner step sees while it is traced, in place of its arrays and its surroundings.

A step means what it does in plain Python. So everything here either does exactly what Python and
NumPy would, or raises `Untraceable` with advice, and the step then runs in Python.

- `tracer` holds the inputs and the path that is being followed.
- `values` are the numbers and arrays, with their shapes and operators, and `kinds` their types.
- `indexing`, `selection`, `numpy_functions` and `python_functions` have the rules for working with
  them, and `operand` leads NumPy to those.
- `batch` is the step's `v`, and `chance` its random generators.
- `stand_ins` are its `self` and its globals, and `bytecode` refuses what they could not notice.
- `sharing` follows which attributes hold one and the same array.
- `reads` records what the stand-ins have read, which tells whether a formula can serve again.
"""

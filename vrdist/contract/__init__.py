"""What a method is: its base classes, its parameters, and what it may ask of vrdist.

Built-in and users' methods follow the same contract. `vrdist.plugin` makes it public.
"""

"""The built-in methods, in a folder or a file for each family.

To add one, write a file like accelerated/katyusha.py, and add a line to runtime/registry.py.
Subclass `vrdist.contract.method.Method`, and annotate each parameter that the code reads: `Array`
for a float, in which the runs of a pack may differ, or else its plain type. Do not import from
`vrdist.plugin`, whose base classes let mypy accept any attribute.
"""

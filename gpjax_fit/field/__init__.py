"""Emulators of curves and maps, whose many outputs are called cells. docs/method.md describes the method.

`cells` reads the outputs, `scaling` standardises them and `basis` reduces them to a few scores for each run.
`scores` predicts those, and `errors` gives the error bars. `fitting` puts these steps in order, and makes a
`model.FieldModel`. `emulator.Field` is what the user gets.
"""

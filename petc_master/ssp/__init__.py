"""Systems as SSP packages, in both directions.

An import is a row of stages: `package` finds the files, `elements` reads their XML, `structure`
and `bindings` say what it holds, `flattening` makes plants and connections of that, and
`importing` a scenario. `exporting` writes a package, and `carried` is the scenario inside it.
"""

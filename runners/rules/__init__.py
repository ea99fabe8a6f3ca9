"""Turn the rules that users type into constraints.

`syntax` parses a text into a tree, and `rule` checks that the tree is a rule. `columns` looks up the items'
columns and picks rows by them. `linking` binds a rule to groups of rows, and `single_rows` states a rule that
holds for each row alone.
"""

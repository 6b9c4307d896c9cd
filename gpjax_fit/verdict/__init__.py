"""The verdict on a model: how well it predicts, in plain words, as text or as a web page.

A target is one output. `scoring` finds each target's scores and `grading` names them. `one_target` and
`many_targets` write the sentences, which `text` and `page` lay out. `result.Verdict` is what the user gets.
"""

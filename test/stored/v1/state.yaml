version: 1
current: 20261221-024811
applied: []

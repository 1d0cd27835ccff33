"""The paper's evaluation (its section 5), repeated and returned as tables.

`results` runs the whole study, and is the place to start reading. It calls:

- `examples` for the worked examples of Figures 1 to 3;
- `average_day` for Figures 4 and 5, `year` for Figure 6, and `absence` for Figure 7;
- `sensitivity` for the points that the paper leaves open;
- `beyond` for the strategies that are not the paper's;
- `open_questions` for what the paper leaves unmeasured;
- `comparison` to judge our numbers by the paper's claims, which `published` lists.
"""

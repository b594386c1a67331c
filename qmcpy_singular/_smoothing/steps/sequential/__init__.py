"""Sequential conditioning on knock-outs: its `stairs`, the `form` that walks them, and its search.

It is Genz's method for normal boxes, and Glasserman and Staum's one-step survival for barriers.
"""

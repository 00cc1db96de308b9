"""The side tools. Each has one folder with its maths, readers, workflow and picture.

They may use the code of the map, but not each other's. Only the public face imports them.
"""

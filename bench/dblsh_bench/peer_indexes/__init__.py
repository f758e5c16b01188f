"""The indexes of other libraries that dblsh is compared with, behind one interface."""

"""The benchmarks of dblsh. docs/benchmarks.md says what each one measures."""

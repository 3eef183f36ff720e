"""The native back end: rules become LLVM IR, compiled in this process."""

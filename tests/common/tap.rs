//! Pseudo-terminals that stand in for adapters.

//! Frames as lines of text, JSON or CSV.

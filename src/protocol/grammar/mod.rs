//! Which bytes can be a frame.

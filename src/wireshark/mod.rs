//! wireshark

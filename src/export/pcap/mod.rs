//! pcap and pcapng.

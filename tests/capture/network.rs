//! Serial servers, on loopback.

use std::io::{Read, Write};
use std::net::TcpListener;

use nix::sys::termios::{BaudRate, cfgetospeed};

use crate::common::wait_until;
use crate::*;

fn server() -> (TcpListener, u16) {
    let server = TcpListener::bind("127.0.0.1:0").expect("a free port");
    let port = server.local_addr().expect("is bound").port();
    (server, port)
}

#[test]
fn a_dropped_connection_is_made_again_and_nothing_is_sent() {
    let (server, port) = server();
    let mut running = listening(&mut capture(format!("tcp://127.0.0.1:{port}"), "-p modbus -f json"));
    server.accept().unwrap().0.write_all(&bytes(REQUEST)).unwrap();
    running.wait_for("the server closed the connection");
    let mut second = server.accept().unwrap().0;
    second.write_all(&bytes(REPLY)).unwrap();
    running.wait_for(REPLY);
    assert_eq!(printed_hex(&running.interrupt().ok()), [REQUEST, REPLY]);
    assert_eq!(second.read_to_end(&mut Vec::new()).unwrap(), 0);
}

#[test]
fn a_raw_server_gets_no_telnet_because_it_would_reach_the_bus() {
    let (server, port) = server();
    let running = Running::start(&mut capture(format!("rfc2217://127.0.0.1:{port}"), ""));
    let mut connection = server.accept().unwrap().0;
    connection.write_all(&[0xFF, 0x03, 0x00]).unwrap();
    assert!(running.finish().refused().contains(&format!("use tcp://127.0.0.1:{port}")));
    assert_eq!(connection.read_to_end(&mut Vec::new()).unwrap(), 0);
}

/// Serves the tap at 9600 baud, and is ready for a connection.
#[cfg(target_os = "linux")]
fn ser2net(tap: &Tap, accepter: &str, port: u16) -> Running {
    let config = format!(
        "connection: &bus#  accepter: {accepter},127.0.0.1,{port}#  connector: serialdev,{},9600n81,local",
        tap.path().display()
    );
    let running = Running::start(Command::new("ser2net").args(["-n", "-d", "-u", "-Y", &config]));
    let entry = format!("0100007F:{port:04X} 00000000:0000 0A");
    wait_until("ser2net listens", || std::fs::read_to_string("/proc/net/tcp").expect("reads").contains(&entry));
    running
}

/// A frame with FF, which Telnet doubles, and with a carriage return, which it may pad.
const AWKWARD: &str = "0D 05 00 00 FF 00 8C F6";

#[cfg(target_os = "linux")]
fn capture_through_ser2net(scheme: &str, accepter: &str, rate: BaudRate) {
    let port = server().1;
    let mut tap = Tap::new();
    let mut server = ser2net(&tap, accepter, port);
    let mut running = listening(&mut capture(format!("{scheme}://127.0.0.1:{port}"), "-p modbus -b 57600 -f json"));
    for is_first in [true, false] {
        wait_until("ser2net has set the port", || cfgetospeed(&tap.mode()) == rate);
        // It discards what arrives while it is opening the port.
        let before = running.stdout().matches(REQUEST).count();
        wait_until("bytes come through", || {
            tap.send(&bytes(REQUEST));
            running.stdout().matches(REQUEST).count() > before
        });
        send_and_see(&tap, &running, AWKWARD);
        assert_eq!(tap.transmitted(), [0; 0]);
        if is_first {
            drop(server);
            running.wait_for("port lost");
            tap = Tap::new();
            server = ser2net(&tap, accepter, port);
            running.wait_for("port back");
        }
    }
    let frames = json_lines(&running.interrupt().ok());
    assert_eq!(frames.iter().filter(|frame| frame["hex"] == AWKWARD && frame["status"] == "ok").count(), 2);
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs ser2net"]
fn ser2net_is_heard_over_raw_tcp_across_a_restart() {
    capture_through_ser2net("tcp", "tcp", BaudRate::B9600);
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs ser2net"]
fn ser2net_is_set_and_heard_over_rfc2217_across_a_restart() {
    capture_through_ser2net("rfc2217", "telnet(rfc2217),tcp", BaudRate::B57600);
}

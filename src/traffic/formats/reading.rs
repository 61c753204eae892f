//! One series as an edge between two names, before the names are looked up in a cluster.

use std::{
    fmt,
    net::{IpAddr, SocketAddr},
};

use rustc_hash::FxHashSet;

/// What a source calls one end of an edge. A part that it does not give is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Name {
    /// Its namespace.
    pub namespace: String,
    /// The kind of `workload`, in lower case.
    pub kind: String,
    /// The name of its workload or Service.
    pub workload: String,
    /// The name of its pod.
    pub pod: String,
    /// Its address, with port 0 where none is given.
    pub address: Option<SocketAddr>,
}

/// Which end's proxy or agent counted a series.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    /// The caller's, or the only observer.
    Caller,
    /// The callee's.
    Callee,
}

/// The edge that one series counts.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Reading {
    /// The caller.
    pub from: Name,
    /// The callee.
    pub to: Name,
    /// Who counted it.
    pub side: Side,
    /// Equal for the two sides' readings of one edge.
    pub edge: u64,
}

impl Name {
    /// Whether it names nothing: a namespace alone does not.
    pub fn is_empty(&self) -> bool {
        self.workload.is_empty() && self.pod.is_empty() && self.address.is_none()
    }
}

/// The workload, unless the pod has an identity of its own or is all that is known.
impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = match self.address {
            _ if !self.pod.is_empty() && (self.workload.is_empty() || self.kind == "statefulset") => ["pod", &self.pod],
            Some(address) if self.workload.is_empty() => return address.ip().fmt(f),
            _ => [&*self.kind, &self.workload],
        };
        let parts: Vec<_> = [&*self.namespace].into_iter().chain(parts).filter(|part| !part.is_empty()).collect();
        f.write_str(&parts.join("/"))
    }
}

/// Reads `ip`, `ip:port` or `[ip]:port`.
pub fn parse_address(text: &str) -> Option<SocketAddr> {
    let address = text.parse().or_else(|_| text.parse::<IpAddr>().map(|ip| SocketAddr::new(ip, 0))).ok()?;
    Some(SocketAddr::new(address.ip().to_canonical(), address.port()))
}

/// Drops the callee's count of each edge that its caller counts too.
pub fn prefer_callers<T>(readings: &mut Vec<(Reading, T)>) {
    let by_callers = readings.iter().filter(|(reading, _)| reading.side == Side::Caller);
    let counted: FxHashSet<u64> = by_callers.map(|(reading, _)| reading.edge).collect();
    readings.retain(|(reading, _)| reading.side == Side::Caller || !counted.contains(&reading.edge));
}

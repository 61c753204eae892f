//! Builders for the tests of this module.

use std::net::Ipv4Addr;

use jiff::Timestamp;

use super::{
    inventory::PodInfo,
    observation::{End, Flow},
};

/// A selected, serving pod of `workload` at 127.9.0.`host`, created long ago, with no containers.
pub fn pod(workload: &str, name: &str, host: u8) -> PodInfo {
    PodInfo {
        name: name.into(),
        uid: format!("{workload}/{name}/{host}").into(),
        workload: workload.parse().unwrap(),
        is_member: workload.contains("/statefulset/"),
        node: "node".into(),
        addresses: vec![Ipv4Addr::new(127, 9, 0, host).into()],
        host_network: false,
        selected: true,
        serving: true,
        created: Timestamp::UNIX_EPOCH,
        containers: [].into(),
    }
}

/// The pod's name if it is known, or else the workload's.
pub fn short(end: &End) -> String {
    end.pod.as_ref().map_or(&end.workload.name, |pod| &pod.name).to_string()
}

/// Each flow as `from>to=count`.
pub fn summary(flows: &[Flow]) -> String {
    let flows = flows.iter().map(|flow| format!("{}>{}={}", short(&flow.from), short(&flow.to), flow.count));
    flows.collect::<Vec<_>>().join(" ")
}

//! The sizes of nodes (`node,cpu,memory`) and of pods (`pod,cpu,memory`), in Kubernetes quantities.

use std::{collections::BTreeMap, path::Path};

use super::{
    cell,
    table::{self, Column, Row},
    text,
    trace::TraceError,
};
use crate::api::quantity;

/// Keeps the sum over a million pods within 64 bits.
const MAX_POD: i64 = 1 << 43;

/// Thousandths of a CPU and bytes of memory, by name.
pub type Sizes = BTreeMap<String, [i64; 2]>;

/// Reads what each node can hold, which is above zero.
pub fn read_node_sizes(path: &Path) -> Result<Sizes, TraceError> {
    read(path, &["node", "name"], |size| (size <= 0).then_some("a node needs CPU and memory above 0"))
}

/// Reads what each pod requests.
pub fn read_pod_sizes(path: &Path) -> Result<Sizes, TraceError> {
    read(path, &["pod", "name"], |size| (!(0..=MAX_POD).contains(&size)).then_some("a request runs from 0 to 8Ti"))
}

fn read(path: &Path, names: Column, fault: fn(i64) -> Option<&'static str>) -> Result<Sizes, TraceError> {
    let text = text::read(path)?;
    let mut sizes = Sizes::new();
    let add = |Row { cells: [name, cpu, memory], .. }: Row<'_, 3>| {
        let [cpu, memory] = [quantity::millis(cpu), quantity::units(memory)].map(|it| it.map_err(|it| it.to_string()));
        let size = [cpu?, memory?];
        if let Some(fault) = size.into_iter().find_map(fault) {
            return Err(fault.to_owned());
        }
        match sizes.insert(cell::name(name)?.to_owned(), size) {
            Some(earlier) if earlier != size => Err(format!("{name} has another size on an earlier line")),
            _ => Ok(()),
        }
    };
    table::for_each_row(&text.content, [names, &["cpu"], &["memory"]], add)
        .map_err(|error| TraceError::Table(text.name, error))?;
    Ok(sizes)
}

//! Uses a second core. No result depends on which thread ends first.

use crate::partition::partitioned_graph::PartitionedGraph;

/// Runs `own` on this thread and `other` on a new one.
pub(crate) fn join<A, B: Send>(own: impl FnOnce() -> A, other: impl FnOnce() -> B + Send) -> (A, B) {
    std::thread::scope(|scope| {
        let other = scope.spawn(other);
        (own(), other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// Runs `search` from two seeds at once, and leaves `partition` as the one that gained more has left it.
pub(super) fn better_of_two<'a, T: Send>(
    partition: &mut PartitionedGraph<'a>,
    search: impl Fn(&mut PartitionedGraph<'a>, u64) -> (f64, T) + Sync,
) -> (f64, T) {
    let mut copy = partition.clone();
    let (own, other) = join(|| search(partition, 0), || search(&mut copy, 1));
    if other.0 > own.0 {
        *partition = copy;
        other
    } else {
        own
    }
}

//! Uses a second core. No result depends on which thread ends first.

/// Runs `own` on this thread and `other` on a new one.
///
/// A shared pool would let one CommGraph's search hold up another's.
pub fn join<A, B: Send>(own: impl FnOnce() -> A, other: impl FnOnce() -> B + Send) -> (A, B) {
    std::thread::scope(|scope| {
        let other = scope.spawn(other);
        (own(), other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

//! Divides components into two equal halves, by dynamic programming over the number of pods on the first node.

use rand::{Rng, RngExt};

use crate::partition::model::NodeId;

/// A component.
#[derive(Clone, Copy, Debug)]
pub(super) struct Piece {
    /// Its pods on each node now.
    pub held: [usize; 2],
    /// Whether it counts towards the balance.
    pub is_typical: bool,
}

impl Piece {
    /// The node that holds all of it.
    pub fn side(&self) -> Option<NodeId> {
        self.held.iter().position(|&held| held == self.size()).map(NodeId::at)
    }

    fn size(&self) -> usize {
        self.held[0] + self.held[1]
    }
}

/// The number of typical pieces on the node that has fewer.
pub(super) fn balance(pieces: &[Piece], sides: &[NodeId]) -> usize {
    let on = |node| pieces.iter().zip(sides).filter(|&(piece, &side)| piece.is_typical && side == node).count();
    on(NodeId(0)).min(on(NodeId(1)))
}

/// The division that moves fewest pods, of those with at least `least` typical pieces on each node.
pub(super) fn closest(pieces: &[Piece], least: usize) -> Option<Vec<NodeId>> {
    let (half, typical) = (half(pieces), pieces.iter().filter(|piece| piece.is_typical).count());
    let most = typical.checked_sub(least).filter(|&most| most >= least)?;
    // A cell stands for the pods and the typical pieces on the first node, and holds the fewest moves that give them.
    let width = typical + 1;
    let stride = |piece: &Piece| piece.size() * width + usize::from(piece.is_typical);
    let mut tables = vec![vec![None; (half + 1) * width]];
    tables[0][0] = Some(0_u16);
    for (index, piece) in pieces.iter().enumerate() {
        let before = &tables[index];
        let cell = |cell: usize| {
            let first = cell.checked_sub(stride(piece)).and_then(|from| before[from]);
            let options = [
                first.map(|moves| moves + piece.held[1] as u16),
                before[cell].map(|moves| moves + piece.held[0] as u16),
            ];
            options.into_iter().flatten().min()
        };
        tables.push((0..before.len()).map(cell).collect());
    }
    let ends = (least..=most).map(|count| half * width + count);
    let (_, mut cell) = ends.filter_map(|cell| Some((tables[pieces.len()][cell]?, cell))).min()?;
    let mut sides = vec![NodeId(1); pieces.len()];
    for (index, piece) in pieces.iter().enumerate().rev() {
        if tables[index][cell].map(|moves| moves + piece.held[0] as u16) != tables[index + 1][cell] {
            sides[index] = NodeId(0);
            cell -= stride(piece);
        }
    }
    Some(sides)
}

/// One of all the divisions, each as likely as any other.
pub(super) fn uniform(pieces: &[Piece], random: &mut impl Rng) -> Option<Vec<NodeId>> {
    let mut space = half(pieces);
    // For the first so many pieces and each number of pods, the ways to choose that many. At most 2ⁿ, which an f64 holds.
    let mut ways = vec![vec![0.0; space + 1]];
    ways[0][0] = 1.0;
    for (index, piece) in pieces.iter().enumerate() {
        let with = |pods: usize| pods.checked_sub(piece.size()).map_or(0.0, |rest| ways[index][rest]);
        ways.push((0..=space).map(|pods| ways[index][pods] + with(pods)).collect());
    }
    if ways[pieces.len()][space] == 0.0 {
        return None;
    }
    let mut sides = vec![NodeId(1); pieces.len()];
    for (index, piece) in pieces.iter().enumerate().rev() {
        if !random.random_bool(ways[index][space] / ways[index + 1][space]) {
            sides[index] = NodeId(0);
            space -= piece.size();
        }
    }
    Some(sides)
}

fn half(pieces: &[Piece]) -> usize {
    pieces.iter().map(Piece::size).sum::<usize>() / 2
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::SeedableRng;
    use rand::rngs::Xoshiro256PlusPlus;

    use super::*;
    use crate::papers::testing::placements;

    fn divisions(pieces: &[Piece]) -> impl Iterator<Item = Vec<NodeId>> {
        placements(pieces.len(), 2).filter(|sides| {
            let first = pieces.iter().zip(sides).filter(|(_, side)| side.0 == 0);
            first.map(|(piece, _)| piece.size()).sum::<usize>() == half(pieces)
        })
    }

    #[test]
    fn the_closest_balanced_division_is_the_one_that_brute_force_finds() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for least in (0..3).cycle().take(90) {
            let mut piece = |_| Piece {
                held: [random.random_range(0..3), random.random_range(1..4)],
                is_typical: random.random_bool(0.6),
            };
            let pieces: Vec<_> = (0..7).map(&mut piece).collect();
            let moves = |sides: Vec<NodeId>| -> usize {
                pieces.iter().zip(sides).map(|(piece, side)| piece.held[1 - side.index()]).sum()
            };
            let allowed: Vec<_> = divisions(&pieces).filter(|sides| balance(&pieces, sides) >= least).collect();
            let found = closest(&pieces, least);
            assert!(found.iter().all(|sides| allowed.contains(sides)));
            assert_eq!(found.map(moves), allowed.into_iter().map(moves).min());
        }
    }

    #[test]
    fn every_division_is_drawn_equally_often() {
        let pieces = [3, 2, 2, 1, 1, 1].map(|size| Piece { held: [size, 0], is_typical: false });
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut draws: BTreeMap<_, _> = divisions(&pieces).map(|sides| (sides, 0)).collect();
        for _ in 0..400 * draws.len() {
            *draws.get_mut(&uniform(&pieces, &mut random).unwrap()).unwrap() += 1;
        }
        assert!(draws.values().all(|count| (330..470).contains(count)), "{draws:?}");
    }
}

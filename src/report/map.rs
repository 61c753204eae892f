//! Draws a placement: a box for each node or zone with its pods, and the heaviest traffic between boxes.
//!
//! A small cluster gets a named chip for each workload. A large one gets a square for each pod, or for each few.

use std::collections::BTreeMap;

use maud::{Markup, html};

use super::tiles::{Tile, Tiles};
use crate::{
    format::{amount, count, percent},
    partition::model::{PartId, Problem, WorkloadId},
};

const WIDTH: f64 = 560.0;
const MAX_BOXES: usize = 120;
const MAX_LINES: usize = 40;
/// Beyond this many boxes, or workloads in one, there is no room for names.
const MAX_NAMED: (usize, usize) = (12, 14);
const MAX_SQUARES: u32 = 200;
const CHIP: f64 = 20.0;

/// The geometry that the two maps share, so that a box is in the same place in both.
pub struct Grid<'a> {
    problem: &'a Problem,
    pub boxes: Vec<PartId>,
    /// How many parts with pods are left out, as having the least traffic.
    pub left_out: usize,
    pub named: bool,
    pub pods_per_square: u32,
    columns: usize,
    gap: f64,
    heading: f64,
    size: (f64, f64),
    /// The side of a square, with its margin.
    square: f64,
    heaviest: f64,
}

impl<'a> Grid<'a> {
    pub fn new(problem: &'a Problem, both: [&Tiles; 2]) -> Self {
        let tiles_of = |part: PartId| both.map(|tiles| &tiles.of_part[part.index()]);
        let traffic = |part: &PartId| {
            tiles_of(*part).iter().flat_map(|tiles| tiles.values()).map(|tile| tile.traffic).sum::<f64>()
        };
        let mut boxes: Vec<PartId> =
            (0..problem.parts.len()).map(PartId::at).filter(|at| tiles_of(*at).iter().any(|t| !t.is_empty())).collect();
        boxes.sort_by(|one, other| traffic(other).total_cmp(&traffic(one)));
        let left_out = boxes.split_off(boxes.len().min(MAX_BOXES)).len();
        // Shorter names first, so that node-9 comes before node-10.
        boxes.sort_by_key(|at| (problem.parts[at.index()].name.len(), *at));

        let report = || boxes.iter().flat_map(|at| tiles_of(*at));
        let most_tiles = report().map(BTreeMap::len).max().unwrap_or(0);
        let most_pods = report().map(|tiles| tiles.values().map(|tile| tile.pods).sum::<u32>()).max().unwrap_or(0);
        let named = boxes.len() <= MAX_NAMED.0 && most_tiles <= MAX_NAMED.1;
        let columns = ((boxes.len() as f64).sqrt().ceil() as usize).clamp(1, if named { 3 } else { 8 });
        let (gap, heading) = if boxes.len() <= 30 { (34.0, 22.0) } else { (7.0, 13.0) };
        let width = (WIDTH - gap * (columns - 1) as f64) / columns as f64;
        let pods_per_square = most_pods.div_ceil(MAX_SQUARES).max(1);
        let squares = f64::from(most_pods.div_ceil(pods_per_square)).max(1.0);
        let across = (squares * 2.0).sqrt().ceil().max((width - 8.0) / 16.0).ceil();
        let square = (width - 8.0) / across;
        let body = if named { CHIP * most_tiles as f64 } else { square * (squares / across).ceil() };
        let heaviest =
            both.iter().flat_map(|tiles| tiles.between.values()).fold(0.0, |most, traffic| traffic.max(most));
        Self {
            problem,
            boxes,
            left_out,
            named,
            pods_per_square,
            columns,
            gap,
            heading,
            size: (width, heading + body + 5.0),
            square,
            heaviest,
        }
    }

    pub fn draw(&self, tiles: &Tiles, label: &str) -> Markup {
        let rows = self.boxes.len().div_ceil(self.columns) as f64;
        let height = (rows * (self.size.1 + self.gap) - self.gap).max(1.0);
        let lines = self.lines(tiles);
        html! {
            svg.map.dense[self.heading < 20.0] viewBox=(format!("-2 -2 {} {:.0}", WIDTH + 4.0, height + 4.0)) role="img" aria-label=(label) {
                // Names must stay legible, so lines pass behind named boxes. Over squares they would be lost there.
                @if self.named { (lines) }
                @for (at, part) in self.boxes.iter().enumerate() { (self.draw_box(at, *part, &tiles.of_part[part.index()])) }
                @if !self.named { (lines) }
            }
        }
    }

    fn corner(&self, at: usize) -> (f64, f64) {
        ((at % self.columns) as f64 * (self.size.0 + self.gap), (at / self.columns) as f64 * (self.size.1 + self.gap))
    }

    fn lines(&self, tiles: &Tiles) -> Markup {
        let centre = |part: PartId| {
            let (x, y) = self.corner(self.boxes.iter().position(|shown| *shown == part)?);
            Some((x + self.size.0 / 2.0, y + self.size.1 / 2.0))
        };
        let mut heavy: Vec<_> = tiles.between.iter().filter(|(_, traffic)| **traffic > 0.0).collect();
        heavy.sort_by(|one, other| other.1.total_cmp(one.1));
        let shown = heavy
            .into_iter()
            .filter_map(|(&(a, b), traffic)| Some((a, b, centre(a)?, centre(b)?, *traffic)))
            .take(MAX_LINES);
        let (name, widest) = (|at: PartId| &self.problem.parts[at.index()].name, if self.named { 14.0 } else { 4.0 });
        html! {
            @for (a, b, (x1, y1), (x2, y2), traffic) in shown {
                // The bend keeps a line from hiding those that run along the same row.
                @let bend = ((x1 + x2) / 2.0 + (y2 - y1) * 0.1, (y1 + y2) / 2.0 - (x2 - x1) * 0.1);
                path.link d=(format!("M{x1:.0} {y1:.0}Q{:.0} {:.0} {x2:.0} {y2:.0}", bend.0, bend.1))
                    stroke-width=(format!("{:.1}", (widest * traffic / self.heaviest).max(0.4))) {
                    title { (name(a)) " and " (name(b)) ": " (amount(traffic)) }
                }
            }
        }
    }

    fn draw_box(&self, at: usize, part: PartId, tiles: &BTreeMap<WorkloadId, Tile>) -> Markup {
        let ((x, y), name) = (self.corner(at), &self.problem.parts[part.index()].name);
        let mut tiles: Vec<(&WorkloadId, &Tile)> = tiles.iter().collect();
        tiles.sort_by_key(|(_, tile)| std::cmp::Reverse(shade(tile)));
        let pods: u32 = tiles.iter().map(|(_, tile)| tile.pods).sum();
        let starts: Vec<u32> = tiles
            .iter()
            .scan(0, |pods: &mut u32, (_, tile)| {
                *pods += tile.pods;
                Some(*pods - tile.pods)
            })
            .collect();
        html! {
            g transform=(format!("translate({x:.1} {y:.1})")) {
                rect.node width=(format!("{:.1}", self.size.0)) height=(format!("{:.1}", self.size.1)) rx="5" {
                    title { (name) ": " (count(pods as usize, "pod")) }
                }
                text.name x="5" y=(self.heading - if self.heading < 20.0 { 4.0 } else { 7.0 }) { (fit(name, self.size.0 / (self.heading * 0.34))) }
                @for (row, (workload, tile)) in tiles.into_iter().enumerate() {
                    @let name = &self.problem.workloads[workload.index()].name;
                    g class=(shade(tile).map_or("idle".to_owned(), |shade| format!("s{shade}"))) {
                        title { (tip(name, tile)) }
                        @if self.named { (self.chip(row, name, tile)) } @else { (self.squares(starts[row], tile)) }
                    }
                }
            }
        }
    }

    fn chip(&self, row: usize, name: &str, tile: &Tile) -> Markup {
        let (y, short) = (
            self.heading + CHIP * row as f64,
            if name.matches('/').count() == 2 { name.rsplit('/').next().unwrap_or(name) } else { name },
        );
        html! {
            rect.moved[tile.moved > 0] x="5" y=(y) width=(format!("{:.1}", self.size.0 - 10.0)) height=(CHIP - 3.0) rx="3" {}
            text x="10" y=(y + 12.5) { (fit(short, self.size.0 / 6.5 - 7.0)) @if tile.pods > 1 { " ×" (tile.pods) } }
        }
    }

    /// The squares of a tile that follows `before` other pods in its box.
    fn squares(&self, before: u32, tile: &Tile) -> Markup {
        let (across, side) = (((self.size.0 - 8.0) / self.square).round() as u32, self.square * 0.85);
        let range = before.div_ceil(self.pods_per_square)..(before + tile.pods).div_ceil(self.pods_per_square);
        let corners = range.map(|at| {
            (4.0 + self.square * f64::from(at % across), self.heading + self.square * f64::from(at / across))
        });
        html! { path d=(corners.map(|(x, y)| format!("M{x:.1} {y:.1}h{side:.1}v{side:.1}h-{side:.1}z")).collect::<String>()) {} }
    }
}

/// One of five steps from all remote to all local; none for a tile with no traffic.
fn shade(tile: &Tile) -> Option<u8> {
    tile.local_share().map(|share| ((share * 5.0) as u8).min(4))
}

fn tip(workload: &str, tile: &Tile) -> String {
    let traffic = tile
        .local_share()
        .map_or("no traffic".to_owned(), |share| format!("{}% of {} local", percent(share), amount(tile.traffic)));
    let moved = if tile.moved > 0 { format!(", {} moved", tile.moved) } else { String::new() };
    format!("{workload}: {}{moved}, {traffic}", count(tile.pods as usize, "pod"))
}

/// Cuts a name in the middle, since generated names differ at their ends.
fn fit(name: &str, room: f64) -> String {
    let (letters, room): (Vec<char>, usize) = (name.chars().collect(), (room as usize).max(5));
    if letters.len() <= room {
        return name.to_owned();
    }
    letters[..room / 2].iter().chain(&['…']).chain(&letters[letters.len() - (room - 1) / 2..]).collect()
}

//! Line charts, as inline SVG.

use maud::{Markup, html};

const SIZE: (f64, f64) = (560.0, 300.0);
/// Left, top, right and bottom.
const MARGIN: [f64; 4] = [52.0, 14.0, 44.0, 42.0];

pub struct Chart<'a> {
    pub label: &'a str,
    pub x: Axis<'a>,
    pub y: Axis<'a>,
    pub lines: Vec<Line>,
}

pub struct Axis<'a> {
    pub title: &'a str,
    pub format: &'a dyn Fn(f64) -> String,
}

pub struct Line {
    /// Its entry in the legend, if it has one.
    pub name: Option<String>,
    pub points: Vec<(f64, f64)>,
    pub marks: Vec<Mark>,
}

/// A dot, with a tooltip and perhaps a label.
pub struct Mark {
    pub at: (f64, f64),
    pub tip: String,
    pub label: Option<String>,
}

/// Round values that span all of these, and zero.
fn ticks(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let (low, high) = values.fold((0.0_f64, 0.0_f64), |(low, high), value| (low.min(value), high.max(value)));
    let rough = (high - low).max(1.0) / 5.0;
    let power = 10_f64.powf(rough.log10().floor());
    let step = [1.0, 2.0, 5.0].into_iter().map(|step| step * power).find(|step| *step >= rough).unwrap_or(10.0 * power);
    ((low / step).floor() as i64..=((high / step).ceil() as i64).max(1)).map(|tick| tick as f64 * step).collect()
}

impl Chart<'_> {
    pub fn draw(&self) -> Markup {
        let points = || self.lines.iter().flat_map(|line| &line.points);
        let (xs, ys) = (ticks(points().map(|point| point.0)), ticks(points().map(|point| point.1)));
        let [left, top, right, bottom] = [MARGIN[0], MARGIN[1], SIZE.0 - MARGIN[2], SIZE.1 - MARGIN[3]];
        let scale = |ticks: &[f64], value: f64, from: f64, to: f64| {
            (10.0 * (from + (to - from) * (value - ticks[0]) / (ticks[ticks.len() - 1] - ticks[0]))).round() / 10.0
        };
        let (x, y) = (|value| scale(&xs, value, left, right), |value| scale(&ys, value, bottom, top));
        html! {
            svg.chart viewBox=(format!("0 0 {} {}", SIZE.0, SIZE.1)) role="img" aria-label=(self.label) {
                @for tick in &ys {
                    line.grid x1=(left) x2=(right) y1=(y(*tick)) y2=(y(*tick)) {}
                    text x=(left - 6.0) y=(y(*tick) + 4.0) text-anchor="end" { ((self.y.format)(*tick)) }
                }
                @for tick in &xs { text x=(x(*tick)) y=(bottom + 16.0) text-anchor="middle" { ((self.x.format)(*tick)) } }
                text x=((left + right) / 2.0) y=(SIZE.1 - 6.0) text-anchor="middle" { (self.x.title) }
                text transform=(format!("translate(10 {}) rotate(-90)", (top + bottom) / 2.0)) text-anchor="middle" { (self.y.title) }
                @for (number, line) in self.lines.iter().enumerate().rev() {
                    g class=(format!("line{number}")) {
                        polyline points=(line.points.iter().map(|point| format!("{},{} ", x(point.0), y(point.1))).collect::<String>()) {}
                        @for Mark { at, tip, label } in &line.marks {
                            circle cx=(x(at.0)) cy=(y(at.1)) r=(if label.is_some() { 5 } else { 3 }) { title { (tip) } }
                            @if let Some(label) = label {
                                // The curve rises and flattens, so it is clear below on the right and above on the left.
                                @let flips = x(at.0) > (left + right) / 2.0;
                                text.mark x=(x(at.0) + if flips { -8.0 } else { 8.0 }) y=(if flips { (y(at.1) - 8.0).max(10.0) } else { y(at.1) + 17.0 }) text-anchor=(if flips { "end" } else { "start" }) { (label) }
                            }
                        }
                    }
                }
            }
            p.legend {
                @for (number, line) in self.lines.iter().enumerate() {
                    @if let Some(name) = &line.name { span class=(format!("line{number}")) { i {} (name) } }
                }
            }
        }
    }
}

//! Plots as SVG, for a light or dark page or for a file of their own.

mod axis;
mod thin;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use self::axis::Scale;
pub(crate) use self::axis::{Axis, extent};
use self::thin::Place;
pub(crate) use self::thin::is_thinned;
use super::escape::{escape, printable};

/// Plotters draws on whole units, so a pixel is several of them.
const UNITS: i32 = 4;
const WIDTH: i32 = 480;
const CHARACTER_WIDTH: i32 = 7;
const LEGEND_ROW: i32 = 18;
/// In characters.
const LONGEST_LABEL: usize = 56;

/// Mid-tones, which show on both white and near-black.
const PALETTE: [u32; 12] = [
    0x3b82d9, 0xe8702a, 0x22a06b, 0xd9435f, 0x9467d8, 0x1fb0c4, 0xc9a100, 0xe377c2, 0x9c6b4e, 0x8ab62f, 0x7d8794,
    0x5a5fe0,
];
/// Places in the palette.
pub(crate) const BLUE: usize = 0;
pub(crate) const ORANGE: usize = 1;
pub(crate) const GREEN: usize = 2;
pub(crate) const RED: usize = 3;
/// Stands for the colour of the surrounding text.
const INK: RGBColor = RGBColor(1, 2, 3);

const FILE_STYLE: &str = "<style>svg{color:#1d2430;background:#fff}\
    @media(prefers-color-scheme:dark){svg{color:#dfe4ec;background:#1a1f27}}</style>";

pub(crate) enum Mark {
    /// Broken wherever a point is not finite.
    Line,
    /// A fine line.
    Hairline,
    /// Level from each point to the next one's abscissa.
    Steps,
    Points,
    /// Larger points.
    Spots,
    /// Points with bars that reach so far above and below.
    ErrorBars(Vec<f64>),
    /// The inside of closed loops, which points that are not finite separate. A loop within another is a hole.
    Area,
}

pub(crate) struct Series {
    mark: Mark,
    points: Vec<(f64, f64)>,
    label: String,
    colour: RGBColor,
    opacity: f64,
}

impl Series {
    /// In the colour of the text, and not in the legend.
    pub fn new(mark: Mark, points: impl IntoIterator<Item = (f64, f64)>) -> Series {
        Series { mark, points: points.into_iter().collect(), label: String::new(), colour: INK, opacity: 1.0 }
    }

    pub fn label(self, label: impl Into<String>) -> Series {
        Series { label: label.into(), ..self }
    }

    /// One of a dozen colours, which repeat after that.
    pub fn colour(self, number: usize) -> Series {
        let [_, red, green, blue] = PALETTE[number % PALETTE.len()].to_be_bytes();
        Series { colour: RGBColor(red, green, blue), ..self }
    }

    pub fn opacity(self, opacity: f64) -> Series {
        Series { opacity, ..self }
    }

    fn bar(&self, at: usize) -> Option<[f64; 2]> {
        let Mark::ErrorBars(errors) = &self.mark else { return None };
        errors.get(at).map(|error| [self.points[at].1 - error, self.points[at].1 + error])
    }

    fn heights(&self) -> impl Iterator<Item = f64> {
        let bars = (0..self.points.len()).map_while(|at| self.bar(at)).flatten();
        self.points.iter().map(|point| point.1).chain(bars)
    }

    fn stroke(&self) -> ShapeStyle {
        let width = if matches!(self.mark, Mark::Line | Mark::Steps) { 2 * UNITS } else { UNITS };
        self.colour.mix(self.opacity).stroke_width(width as u32)
    }

    fn radius(&self) -> i32 {
        match (&self.mark, self.points.len()) {
            (Mark::Spots, _) => 5 * UNITS,
            (_, ..200) => 3 * UNITS,
            _ => 2 * UNITS,
        }
    }
}

pub(crate) struct Plot {
    /// For screen readers; it is not drawn.
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    /// Drawn in order.
    pub series: Vec<Series>,
    /// In pixels, without the legend. The width is 480.
    pub height: u16,
}

type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Scale, Scale>>;

impl Plot {
    pub fn new(title: impl Into<String>, x: Axis, y: Axis, series: Vec<Series>) -> Plot {
        Plot { title: title.into(), x, y, series, height: 320 }
    }

    /// An `<svg>` element that takes its text's colour from the page.
    pub fn inline(&self) -> String {
        self.svg("", "")
    }

    /// The whole of an .svg file.
    pub fn file(&self) -> String {
        self.svg(" xmlns=\"http://www.w3.org/2000/svg\"", FILE_STYLE)
    }

    fn svg(&self, namespace: &str, style: &str) -> String {
        let legend = self.legend();
        let legend_height = legend.last().map_or(0, |(_, _, (_, y))| y + LEGEND_ROW / 2);
        let height = i32::from(self.height).max(100) + legend_height;
        let (across, down) = (WIDTH * UNITS, height * UNITS);
        let mut drawing = String::new();
        {
            let canvas = SVGBackend::with_string(&mut drawing, (across as u32, down as u32)).into_drawing_area();
            // Drawing into a string has no way to fail.
            self.draw_chart(&canvas, legend_height).and_then(|()| draw_legend(&canvas, &legend)).ok();
        }
        // Plotters escapes the quotes in text, so these patterns match attributes only.
        let body = (drawing.split_once('\n').map_or("</svg>", |(_, body)| body))
            .replace("\"#010203\"", "\"currentColor\"")
            .replace(" opacity=\"1\"", "")
            .replace(" stroke=\"none\" stroke-width=\"1\"", "")
            .replace(" font-family=\"sans-serif\"", "");
        format!(
            "<svg{namespace} class=\"plot\" role=\"img\" aria-label=\"{}\" width=\"{WIDTH}\" height=\"{height}\" \
             viewBox=\"0 0 {across} {down}\" font-family=\"system-ui, sans-serif\" stroke-linejoin=\"round\" \
             fill-rule=\"evenodd\">{style}\n{body}",
            escape(&self.title)
        )
    }

    /// The labelled series in rows, each with its text and its place in pixels.
    fn legend(&self) -> Vec<(&Series, String, (i32, i32))> {
        const LEFT: i32 = 12;
        let (mut entries, mut x, mut y) = (Vec::new(), LEFT, LEGEND_ROW / 2);
        for series in self.series.iter().filter(|series| !series.label.is_empty()) {
            let label = shortened(&series.label, LONGEST_LABEL);
            let width = 34 + CHARACTER_WIDTH * label.chars().count() as i32;
            if x > LEFT && x + width > WIDTH {
                (x, y) = (LEFT, y + LEGEND_ROW);
            }
            entries.push((series, label, (x, y)));
            x += width;
        }
        entries
    }

    fn draw_chart(&self, canvas: &DrawingArea<SVGBackend, Shift>, top: i32) -> Drawn {
        let mut x = Scale::new(&self.x, self.series.iter().flat_map(|series| &series.points).map(|point| point.0));
        let y = Scale::new(&self.y, self.series.iter().flat_map(Series::heights));
        // The same for most plots, so that their axes line up.
        let left = 28 + CHARACTER_WIDTH * y.longest_label().max(5) as i32;
        let right = (CHARACTER_WIDTH * x.longest_label() as i32 / 2).max(18);
        x.fit_labels(((WIDTH - left - right) / CHARACTER_WIDTH) as usize);
        let mut chart = ChartBuilder::on(canvas)
            .margin_top((top + 8) * UNITS)
            .margin_right(right * UNITS)
            .margin_left(2 * UNITS)
            .margin_bottom(2 * UNITS)
            .x_label_area_size(40 * UNITS)
            .y_label_area_size(left * UNITS)
            .build_cartesian_2d(x.clone(), y.clone())?;
        chart
            .configure_mesh()
            .bold_line_style(INK.mix(0.1).stroke_width(UNITS as u32))
            .axis_style(INK.mix(0.45).stroke_width(UNITS as u32))
            .set_all_tick_mark_size(4 * UNITS)
            .label_style(font(12, 0.75))
            .axis_desc_style(font(13, 1.0))
            .x_desc(shortened(&self.x.label, LONGEST_LABEL))
            .y_desc(shortened(&self.y.label, usize::from(self.height.max(100)) / 8))
            .draw()?;
        self.series.iter().try_for_each(|series| draw_series(&mut chart, series, &x, &y))
    }
}

fn font(pixels: i32, opacity: f64) -> TextStyle<'static> {
    // The SVG backend divides sizes by 1.24.
    ("sans-serif", f64::from(pixels * UNITS) * 1.24).into_font().color(&INK.mix(opacity))
}

fn shortened(text: &str, most: usize) -> String {
    let ellipsis = text.chars().nth(most).map(|_| '…');
    text.chars().take(most).map(printable).chain(ellipsis).collect()
}

fn draw_series(chart: &mut Chart, series: &Series, x: &Scale, y: &Scale) -> Drawn {
    let places: Vec<Place> = series.points.iter().map(|point| (x.place(point.0), y.place(point.1))).collect();
    let pieces = || places.split(|place| !(place.0 + place.1).is_finite()).filter(|piece| piece.len() > 1);
    let (area, stroke, fill) = (chart.plotting_area(), series.stroke(), series.colour.mix(series.opacity).filled());
    match series.mark {
        Mark::Line | Mark::Hairline => {
            pieces().try_for_each(|piece| area.draw(&PathElement::new(thin::line(piece), stroke)))
        }
        Mark::Steps => pieces().try_for_each(|piece| {
            let corners = piece.windows(2).flat_map(|pair| [pair[0], (pair[1].0, pair[0].1), pair[1]]);
            area.draw(&PathElement::new(thin::line(&corners.collect::<Vec<_>>()), stroke))
        }),
        Mark::Area => {
            // One outline, which returns to a corner between loops by the way that it came.
            let loops = pieces().flat_map(|piece| {
                let bridge = [(0.0, 0.0), (0.0, piece[0].1)];
                bridge.into_iter().chain(piece.iter().copied()).chain([piece[0], bridge[1]])
            });
            let outline: Vec<Place> = loops.collect();
            if outline.is_empty() { Ok(()) } else { area.draw(&Polygon::new(outline, fill)) }
        }
        Mark::Points | Mark::Spots | Mark::ErrorBars(_) => thin::markers(&places).into_iter().try_for_each(|at| {
            if let Some(ends) = series.bar(at) {
                // On a log axis, a bar that reaches below zero runs to the edge.
                let ends = ends.map(|end| (places[at].0, y.place(end).max(0.0)));
                area.draw(&PathElement::new(ends, stroke))?;
            }
            area.draw(&Circle::new(places[at], series.radius(), fill))
        }),
    }
}

fn draw_legend(canvas: &DrawingArea<SVGBackend, Shift>, entries: &[(&Series, String, (i32, i32))]) -> Drawn {
    entries.iter().try_for_each(|(series, label, (x, y))| {
        let at = |right: i32, down: i32| ((x + right) * UNITS, (y + down) * UNITS);
        let fill = series.colour.mix(series.opacity).filled();
        match series.mark {
            Mark::Line | Mark::Hairline | Mark::Steps => {
                canvas.draw(&PathElement::new([at(0, 0), at(18, 0)], series.stroke()))
            }
            Mark::Area => canvas.draw(&Rectangle::new([at(4, -5), at(18, 5)], fill)),
            _ => canvas.draw(&Circle::new(at(12, 0), series.radius(), fill)),
        }?;
        canvas.draw_text(label, &font(12, 1.0).pos(Pos::new(HPos::Left, VPos::Center)), at(23, 0))
    })
}

#[cfg(test)]
mod tests;

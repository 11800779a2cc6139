//! fedav's speed as a multiple of its peer's, as an SVG picture.

use crate::figures::Row;

const BARS_BEGIN: f64 = 270.0;
const BARS_WIDTH: f64 = 380.0;

pub fn draw(tables: &[(&str, Vec<Row>)]) -> String {
    let speed = |row: &Row| {
        let ratio = row.ratio_to(1)?;
        if row.is_rate() { Some(ratio) } else { (row.unit == "s").then(|| 1.0 / ratio) }
    };
    let fastest = tables.iter().flat_map(|(_, rows)| rows).filter_map(speed).fold(1.0, f64::max);
    let (mut shapes, mut y) = (String::new(), 30);
    for (title, rows) in tables {
        y += 30;
        shapes += &format!("<text x='12' y='{y}' font-weight='bold'>{title}</text>\n");
        for (row, speed) in rows.iter().filter_map(|row| Some((row, speed(row)?))) {
            y += 22;
            let width = BARS_WIDTH * speed / fastest;
            shapes += &format!(
                "<text x='12' y='{y}'>{}</text><rect x='{BARS_BEGIN}' y='{}' width='{width:.0}' height='15' fill='#4a86c5'/>\
                 <text x='{:.0}' y='{y}'>{speed:.2}×</text>\n",
                row.title,
                y - 12,
                BARS_BEGIN + width.max(BARS_WIDTH / fastest) + 6.0
            );
        }
    }
    let (even, height) = (BARS_BEGIN + BARS_WIDTH / fastest, y + 16);
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='720' height='{height}' font-family='sans-serif' font-size='13'>\n\
         <rect width='720' height='{height}' fill='white'/>\n\
         <text x='12' y='24' font-size='15'>fedav's speed as a multiple of its peer's</text>\n{shapes}\
         <path d='M{even:.0} 50V{}' stroke='black' stroke-dasharray='3'/><text x='{even:.0}' y='45' text-anchor='middle'>peer</text>\n</svg>\n",
        y + 8
    )
}

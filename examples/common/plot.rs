//! Just enough SVG for the examples' pictures: a curve on the left, and anything on the right.

pub struct Picture(String);

impl Picture {
    /// Starts a picture with a curve, one value to a step, and a title for each half.
    pub fn new(titles: [&str; 2], curve: &[f32]) -> Self {
        let mut picture = Self(String::new());
        picture.text([50.0, 28.0], titles[0]);
        picture.text([420.0, 28.0], titles[1]);
        let (low, high) =
            curve.iter().fold((f32::MAX, f32::MIN), |(low, high), &y| (low.min(y), high.max(y)));
        let place = |(step, y): (usize, &f32)| {
            [50.0 + 330.0 * step as f32 / curve.len() as f32, 290.0 - 240.0 * (y - low) / (high - low)]
        };
        picture.line([[50.0, 45.0], [50.0, 295.0], [380.0, 295.0]], "#888");
        picture.line(curve.iter().enumerate().map(place), "#1565c0");
        picture.text([4.0, 55.0], &format!("{high:.3}"));
        picture.text([4.0, 294.0], &format!("{low:.3}"));
        picture.text([320.0, 314.0], &format!("step {}", curve.len()));
        picture
    }

    pub fn text(&mut self, [x, y]: [f32; 2], text: &str) {
        self.0 += &format!(r#"<text x="{x}" y="{y}">{text}</text>"#);
    }

    pub fn line(&mut self, points: impl IntoIterator<Item = [f32; 2]>, colour: &str) {
        let points: Vec<_> = points.into_iter().map(|[x, y]| format!("{x:.1},{y:.1}")).collect();
        self.0 += &format!(
            r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="2"/>"#,
            points.join(" ")
        );
    }

    pub fn rectangle(&mut self, [x, y]: [f32; 2], [width, height]: [f32; 2], colour: &str) {
        self.0 += &format!(r#"<rect x="{x}" y="{y}" width="{width}" height="{height}" fill="{colour}"/>"#);
    }

    pub fn dot(&mut self, [x, y]: [f32; 2], opacity: f32) {
        self.0 +=
            &format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="4" stroke="black" fill-opacity="{opacity:.2}"/>"#);
    }

    pub fn save(self, name: &str) -> std::io::Result<()> {
        let head = r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 800 330" font-family="sans-serif" font-size="13">"#;
        std::fs::write(
            name,
            format!(r#"{head}<rect width="800" height="330" fill="white"/>{}</svg>"#, self.0),
        )?;
        println!("Wrote {name}");
        Ok(())
    }
}

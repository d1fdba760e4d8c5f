"""What each kind of result shows. Each module makes a `View`, which can be written in any format."""

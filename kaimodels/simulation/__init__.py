"""Running a model: protocols, engines, parallel work, and results that remember their making."""

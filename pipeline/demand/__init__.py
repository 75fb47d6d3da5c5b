"""From freight flows to containers by lane and scenario. Tables in, tables out."""

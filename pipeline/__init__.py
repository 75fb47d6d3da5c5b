"""Site rail-truck terminals under competition and uncertain demand."""

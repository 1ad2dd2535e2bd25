"""Lead fields and inverse solutions."""

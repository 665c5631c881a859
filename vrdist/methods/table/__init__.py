"""Methods that keep each row's last slope in a table: SAG, SAGA, Point-SAGA and SSNM."""

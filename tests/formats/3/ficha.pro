RÓTULO 0
5
RÓTULO 1
0,1
RÓTULO 2
0,2
RÓTULO 3
0,01
RÓTULO 4
3
RÓTULO 5
4
RÓTULO 6
14
RÓTULO 7
nombre;Ajuste
realizaciones;2
generador;0
t;6
nodos;300
nu;0
d;0
phi;0
L_phi;0;9;-2;2
I_phi;4
om;1,5
ro;5
k;3;12;-1;0,5
beta;0,02;0,3;-0,02;0,02
RÓTULO 8
.\Pendientes
RÓTULO 9
C:\Datos\Hechas
RÓTULO 10

RÓTULO 11
.\error.txt
RÓTULO 12
2
RÓTULO 13
2
RÓTULO 14
1
RÓTULO 15
0,5
